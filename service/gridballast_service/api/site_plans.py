"""A site's plan in force."""

from fastapi import APIRouter

router = APIRouter()
