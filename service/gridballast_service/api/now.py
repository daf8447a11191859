"""What is secure now."""

from fastapi import APIRouter

router = APIRouter()
