from tests.service.conftest import database_url, local, make_local, postgres  # noqa: F401
