"""The asv suite. asv imports this folder on its own, so its imports are relative."""
