"""The light side: answers Bob and never decodes. Nothing here is public API."""
