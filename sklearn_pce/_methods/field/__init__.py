"""The "blend" of a field: its components are fitted together, and learn from each other."""

from .method import blend_together, can_blend_together

__all__ = ["blend_together", "can_blend_together"]
