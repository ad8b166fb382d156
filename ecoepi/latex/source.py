"""The text of a paper's files, without what is hidden, and with a web page's or a note's
mathematics marked as in LaTeX. Every line keeps its number."""

import re
from dataclasses import dataclass
from pathlib import Path

from ecoepi import limits
from ecoepi.errors import InputError
from ecoepi.io.files import read_text
from ecoepi.latex.tokens import Token, Unreadable, tokens_of

HIDDEN = re.compile(
    r"\\begin\{(comment|[vV]erbatim\*?|lstlisting|minted|filecontents\*?)\}|(<!--)"
    r"|\\end\{document\}|^\\endinput\b",
    re.MULTILINE,
)
WEB_MATH = re.compile(
    r"<(script|annotation)\s[^<>]{0,200}(?:math/tex|x-tex)[^<>]{0,200}>"
    r"|<(math)(?: display[^<>]{0,20})?>(?!\s*<)"
)
ENTITIES = {"&lt;": "<", "&gt;": ">", "&nbsp;": " ", "&amp;": "&"}
FENCE = re.compile(r" {0,8}(?:> ?)*(`{3,}|~{3,}|:{3,}) *\{?=?([\w:-]*)[^`]*")
MARKED = re.compile(r"\$|\\\[|\\begin\{")
NOTES = (".md", ".markdown", ".rmd", ".qmd", ".html", ".htm")


@dataclass
class Files:
    """Opens the .tex files that a paper names, but only in its own folder and below."""

    folder: Path
    opened: int = 0
    size: int = 0

    def tokens(self, name: str, command: Token) -> list[Token]:
        """Raises FileNotFoundError with the reason if the file is not to be opened."""
        root, name = self.folder.resolve(), name.strip('"').removesuffix(".tex") + ".tex"
        try:
            places = [(root / at / name).resolve() for at in ("", Path(command.line.file).parent)]
            path = next((u for u in places if u.is_relative_to(root) and u.is_file()), None)
        except (OSError, ValueError, RuntimeError):  # a name that no file can have, or a loop
            path = None
        if not path or path.suffix != ".tex":
            raise FileNotFoundError(f"{name[:80]} is no file in the paper's folder or below it")
        try:
            text = read_text(path, limits.LATEX_BYTES)
        except InputError as error:
            raise Unreadable(command.line, str(error)) from None
        self.opened, self.size = self.opened + 1, self.size + len(text)
        if self.opened > limits.LATEX_FILES or self.size > limits.LATEX_BYTES:
            raise Unreadable(
                command.line,
                f"with {name[:80]} the paper is too long, or a file includes itself. Import the "
                "file that has the model.",
            )
        return tokens_of(visible(text, name), path.relative_to(root).as_posix())


def visible(text: str, name: str) -> str:
    # In a note, 50% is a share, and starts no comment.
    comment = r"(?<![\d\w])(?<!\d )%" if name.lower().endswith(NOTES) else "%"
    text = _from_the_web(_from_markdown(text))
    text = re.sub(rf"\\verb\*?([^\w\s]).{{0,200}}?\1|(\\.)|{comment}.*", lambda m: m[2] or "", text)
    parts, done = [], 0
    while match := HIDDEN.search(text, done):
        parts.append(text[done : match.start()])
        closing = rf"\end{{{match[1]}}}" if match[1] else match[2] and "-->"
        end = text.find(closing, match.end()) if closing else -1
        done = end + len(closing) if end >= 0 else len(text)
        parts.append("\n" * text.count("\n", match.start(), done))
    return "".join([*parts, text[done:]])


def _from_markdown(text: str) -> str:
    """Make a display of each fenced block of mathematics, and empty those of program code."""
    lines, start, opening = text.replace("$`", "$").replace("`$", "$").split("\n"), 0, None
    for at, line in enumerate(lines):
        if not (fence := FENCE.fullmatch(line)):
            continue
        if not opening:
            is_box = line.lstrip().startswith(":") or (":" in fence[2] and "{" in line)
            start, opening = at, None if is_box and fence[2] != "math" else fence
        elif fence[1].startswith(opening[1]) and not fence[2]:
            body = [re.sub(r"^ *:[\w-]+:.*", "", row) for row in lines[start + 1 : at]]
            kind, whole, opening = opening[2].lower(), "\n".join(body), None
            if kind in ("math", "latex", "tex") or (not kind and re.search(r"\\[a-z]|dt", whole)):
                is_marked = kind != "math" and MARKED.search(whole)
                lines[start : at + 1] = ["", *body, ""] if is_marked else [r"\[", *body, r"\]"]
            elif not re.search(r"\$|\\\[", whole) or "{" not in lines[start] or "code" in kind:
                lines[start : at + 1] = [""] * (at + 1 - start)
    return "\n".join(lines)


def _from_the_web(text: str) -> str:
    """Turn the HTML elements that hold LaTeX into displays, and undo HTML's escapes."""
    parts, done = [], 0
    while match := WEB_MATH.search(text, done):
        if (end := text.find(closing := f"</{match[1] or match[2]}>", match.end())) < 0:
            break
        parts += [text[done : match.start()], "\\[", text[match.end() : end], "\\]"]
        done = end + len(closing)
    text = re.sub(r"<br ?/?>", " ", "".join([*parts, text[done:]]))
    for entity, sign in ENTITIES.items():
        text = text.replace(entity, sign)
    return text
