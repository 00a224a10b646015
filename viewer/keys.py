"""The keyboard: one table binds the keys and lists them for the user."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, get_args

from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QFrame, QGridLayout

from viewer import View
from viewer.widgets import frame, label

if TYPE_CHECKING:
    from viewer.window import Window


class Binding(NamedTuple):
    """`actions` are by their keys as Qt names them, with spaces between keys that do the same."""

    keys: str
    purpose: str
    actions: dict[str, Callable[[], object]]


def bindings(window: "Window") -> list[Binding]:
    """Every key."""
    controls, layout = window.controls, window.controls.layout

    def arrow(sideways: int, upward: int) -> None:
        if layout.view == "feedback":
            controls.move_target(5 * upward, 5 * sideways)
        elif sideways:
            controls.scroll(0.25 * sideways)
        elif layout.view == "clock":
            window.clock.choice.step(-upward)
        else:
            controls.choose_next(-upward)

    def page(direction: int) -> None:
        scroller = window.signals.scroller
        scroller.setValue(scroller.value() + direction * scroller.pageStep())

    views = {str(key): partial(setattr, layout, "view", view) for key, view in enumerate(get_args(View), 1)}
    return [
        Binding("1 … 7", "Choose a view", dict(views)),
        Binding("Space", "Pause or resume; data keeps coming", {"Space": controls.toggle_pause}),
        Binding(
            "← →",
            "Scroll; in Feedback, the band's width",
            {"Left": partial(arrow, -1, 0), "Right": partial(arrow, 1, 0)},
        ),
        Binding("End", "Back to the present", {"End": controls.go_live}),
        Binding(
            "[ ]  or  , .",
            "Shorter or longer time window",
            {"[ ,": partial(controls.zoom, -1), "] .": partial(controls.zoom, 1)},
        ),
        Binding("+ −", "Gain", {"+ =": partial(controls.amplify, 2.0), "-": partial(controls.amplify, 0.5)}),
        Binding("A", "Auto-scale on or off", {"A": controls.toggle_auto}),
        Binding(
            "↑ ↓",
            "Choose a muscle or a clock; in Feedback, move the band",
            {"Up": partial(arrow, 0, 1), "Down": partial(arrow, 0, -1)},
        ),
        Binding("PgUp PgDn", "Further lanes", {"PgUp": partial(page, -1), "PgDown": partial(page, 1)}),
        Binding("C", "Show or hide channels", {"C": window.toggle_chooser}),
        Binding("R", "Start recording; twice to stop", {"R": window.commands.record}),
        Binding("M", "Add a marker", {"M": window.top.mark}),
        Binding("T", "Type the marker's text; Enter adds it", {"T": window.type_marker}),
        Binding("S", "Save a picture", {"S": window.save_picture}),
        Binding("L", "Light or dark", {"L": window.toggle_theme}),
        Binding("F", "Feedback in full screen", {"F F11": window.toggle_stage}),
        Binding("0", "Reset the repetition counts", {"0": window.feedback.reset}),
        Binding("Esc", "Leave full screen, a field or this list", {"Esc": window.escape}),
        Binding("H", "This list", {"H ? F1": window.toggle_help}),
        Binding("Ctrl+Q", "Close the viewer", {"Ctrl+Q": window.close}),
    ]


def bind(window: "Window") -> QFrame:
    """Bind the keys, and return a hidden card that lists them."""
    grid = QGridLayout()
    grid.setContentsMargins(24, 18, 24, 18)
    grid.setHorizontalSpacing(24)
    for place, binding in enumerate(bindings(window)):
        grid.addWidget(label(binding.keys, "strong"), place, 0)
        grid.addWidget(label(binding.purpose), place, 1)
        for keys, action in binding.actions.items():
            for key in keys.split():
                shortcut = QShortcut(QKeySequence(key), window)
                # A key that is held must not confirm its own request to stop, nor add markers by the dozen.
                shortcut.setAutoRepeat(key in ("Left", "Right", "Up", "Down", "PgUp", "PgDown"))
                shortcut.activated.connect(action)
                shortcut.activated.connect(window.hurry)
    card = frame(grid)
    card.setParent(window)
    card.hide()
    return card
