"""The batched simulator, which takes every sub-environment through the stages of a step."""
