"""Vehicles that plug in."""

from fastapi import APIRouter

router = APIRouter()
