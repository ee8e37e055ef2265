"""A Gymnasium environment, `guardband/Assignment-v0`. What learns there runs as a plugin."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("This needs Gymnasium: pip install 'guardband[gym]'") from error

from guardband.gym.encoding import FEATURES, as_plugin

__all__ = ["FEATURES", "as_plugin"]

gymnasium.register("guardband/Assignment-v0", "guardband.gym.environment:AssignmentEnv")
