"""Set-ups and sights as recorded, turned into observations. Private."""
