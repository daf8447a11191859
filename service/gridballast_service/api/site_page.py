"""The page of a site."""

from fastapi import APIRouter

router = APIRouter()
