"""The two ways in which work ends early."""


class InputError(ValueError):
    """The user's input is at fault. Each problem names its cause and its mend."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n".join([f"{len(self.problems)} problems:", *(f"  - {problem}" for problem in self.problems)])


class RunError(RuntimeError):
    """The input was valid, but the work could not be finished."""
