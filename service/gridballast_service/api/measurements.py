"""A site's measurements."""

from fastapi import APIRouter

router = APIRouter()
