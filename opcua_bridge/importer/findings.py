"""What a table leaves open, and what is assumed about it.

Whoever meets an open question notes it here and reads on with the likeliest answer. So one run finds all the
questions, and prints no nodeset if there is any.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from opcua_bridge.files.problems import InputError, Place, Problem


class Question(NamedTuple):
    line: int
    why: str
    answers: dict[str, str]
    """Each option as it is typed, and what it makes of the example."""

    def __str__(self) -> str:
        return f"{self.why}; say " + ", or ".join(f"`{option}` ({to})" for option, to in self.answers.items())


@dataclass
class Findings:
    questions: dict[str, Question] = field(default_factory=dict)
    remarks: dict[str, None] = field(default_factory=dict)

    def ask(self, option: str, line: int, why: str, answers: dict[str, str], about: str = "") -> None:
        """Note a question that `option` answers. Only the first is kept for each option and `about`."""
        typed = {f"{option} {value}".strip(): effect for value, effect in answers.items()}
        self.questions.setdefault(option + about, Question(line, why, typed))

    def remark(self, sentence: str) -> None:
        self.remarks[sentence] = None


class UnansweredError(InputError):
    def __init__(self, path: Path, findings: Findings) -> None:
        self.questions = sorted(findings.questions.values(), key=lambda question: question.line)
        self.assumptions = [remark for remark in findings.remarks if "`--" in remark]
        """The remarks that an option can change."""
        super().__init__(
            Problem(Place(str(path), question.line), str(question)) for question in self.questions
        )


def shell_word(word: str) -> str:
    """The word as it must be typed in a shell, on Windows too."""
    return word if all(c.isalnum() or c in "=_-." for c in word) else f'"{word}"'
