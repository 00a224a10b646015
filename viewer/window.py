"""The window: puts the parts together, and drives them frame by frame."""

import math
import time

from PySide6.QtCore import QByteArray, Qt, QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QApplication, QFrame, QSplitter, QStackedWidget

from viewer.banner import Banner
from viewer.bars import BottomBar, TopBar
from viewer.chooser import Chooser
from viewer.clock import ClockView
from viewer.commands import Commands
from viewer.controls import Controls
from viewer.feedback import FeedbackView
from viewer.health import HealthPanel
from viewer.keys import bind
from viewer.layout import Layout
from viewer.link import Link
from viewer.session import Session
from viewer.signals.view import SignalsView
from viewer.spectrum import SpectrumView
from viewer.verdict import SIGNS, judge
from viewer.widgets import column, label, row, tint

FRAME = 0.03
"""Seconds from one frame to the next."""
_HEALTH_EVERY = 0.25
_SIZE = (1440, 900)

Page = SignalsView | SpectrumView | ClockView | FeedbackView


class Window(QFrame):
    """Closing it brings `layout` up to date; saving that is its owner's choice."""

    def __init__(self, bus: str, keys: str | None, layout: Layout) -> None:
        session = Session()
        self.link = Link(session, bus, keys)
        super().__init__()
        self.setObjectName("window")
        controls = self.controls = Controls(session, layout)
        self.commands = Commands(session, self.link)
        self.signals, self.spectrum = SignalsView(controls), SpectrumView(controls)
        self.clock, self.feedback = ClockView(controls), FeedbackView(controls)
        self.banner, self.health, self.chooser = Banner(controls), HealthPanel(controls), Chooser(controls)
        self.top = TopBar(controls, self.commands)
        extras = [
            ("Channels", "C", self.toggle_chooser),
            ("Full screen", "F", self.toggle_stage),
            ("Picture", "S", self.save_picture),
            ("Theme", "L", self.toggle_theme),
            ("Keys", "H", self.toggle_help),
        ]
        self.bottom = BottomBar(controls, list(extras))
        self._pages, self._splitter = QStackedWidget(), QSplitter()
        self._staged = False
        self._arrange()
        self.toast = label(style="toast", wrap=True)
        self.toast.setParent(self)
        self.help = bind(self)
        self._trends: set[str] = set()
        self._due = {"page": -math.inf, "health": -math.inf}
        self.timer = QTimer(self, interval=round(FRAME * 1000), timerType=Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self.advance)
        self.timer.start()
        self.advance()

    def advance(self) -> None:
        """One frame: take what has come, and redraw what is due."""
        view = self.controls.layout.view
        # A trend would have holes if its topic were dropped whenever another view is opened.
        self._trends |= {"fatigue", "velocity"} if view == "spectrum" else set()
        self.link.poll(self._trends | ({"activation"} if view == "feedback" else set()))
        pages: dict[str, Page] = {"spectrum": self.spectrum, "clock": self.clock, "feedback": self.feedback}
        page, now = pages.get(view, self.signals), time.monotonic()
        if page is not self._pages.currentWidget():
            self._pages.setCurrentWidget(page)
            self.hurry()
        if self._staged and page is not self.feedback:
            self.toggle_stage()
        self.top.refresh()
        self.bottom.refresh()
        if now >= self._due["health"]:
            self._due["health"] = now + _HEALTH_EVERY
            self._show_health(now)
        if now >= self._due["page"] and not self.isMinimized():
            page.refresh()
            # Spectra of a long window at a sound card's rate are slow, and must leave time for the rest.
            self._due["page"] = now + (page.interval and max(page.interval, 3 * (time.monotonic() - now)))

    def hurry(self) -> None:
        """Redraw everything in the next frame."""
        self._due = dict.fromkeys(self._due, -math.inf)

    def toggle_theme(self) -> None:
        """Light or dark."""
        self.controls.layout.dark = not self.controls.layout.dark
        self.setStyleSheet(self.controls.theme.style_sheet())

    def toggle_chooser(self) -> None:
        """Open or close the list of channels."""
        self.controls.layout.chooser = not self.controls.layout.chooser
        self._show_parts()

    def toggle_stage(self) -> None:
        """Give the whole screen to the participant's view, or take it back."""
        self._staged = not self._staged
        if self._staged:
            self._remember()
            self.controls.layout.view = "feedback"
        self._show_parts()
        full, state = Qt.WindowState.WindowFullScreen, self.windowState()
        self.setWindowState(state | full if self._staged else state & ~full)

    def toggle_help(self) -> None:
        """Show or hide the list of keys."""
        self.help.adjustSize()
        self.help.move(self.rect().center() - self.help.rect().center())
        self.help.setVisible(self.help.isHidden())
        self.help.raise_()

    def type_marker(self) -> None:
        """Put the cursor in the marker's field."""
        self.top.text.setFocus()
        self.top.text.selectAll()

    def save_picture(self) -> None:
        """Save the window as a PNG file."""
        self.commands.save_picture(self)

    def escape(self) -> None:
        """Leave whatever has taken over the keys or the screen."""
        self.help.hide()
        self.setFocus()
        if self._staged:
            self.toggle_stage()

    def closeEvent(self, _: QCloseEvent) -> None:
        self.timer.stop()
        self.link.close()
        if not self._staged:
            self._remember()

    def _arrange(self) -> None:
        layout = self.controls.layout
        for page in (self.signals, self.spectrum, self.clock, self.feedback):
            self._pages.addWidget(page)
        for part in (self.chooser, self._pages, self.health):
            self._splitter.addWidget(part)
        self._splitter.setStretchFactor(1, 1)
        self._splitter.setSizes([210, 1000, 256])
        self._splitter.restoreState(QByteArray(layout.splitter))
        self._splitter.setHandleWidth(8)
        self._splitter.setChildrenCollapsible(False)
        box = column(self.top, self.banner, row(self._splitter, margins=(8, 8)), self.bottom, spacing=0)
        box.setStretch(2, 1)
        self.setLayout(box)
        self.setStyleSheet(self.controls.theme.style_sheet())
        self._show_parts()
        if not self.restoreGeometry(QByteArray(layout.geometry)):
            room = self.screen().availableSize()
            offscreen = QApplication.platformName() == "offscreen"
            self.resize(*(_SIZE if offscreen else map(min, _SIZE, (room.width(), room.height()))))

    def _show_parts(self) -> None:
        for part in (self.top, self.bottom, self.health, self.feedback.tools):
            part.setHidden(self._staged)
        self.chooser.setHidden(self._staged or not self.controls.layout.chooser)

    def _remember(self) -> None:
        layout = self.controls.layout
        layout.geometry, layout.splitter = (
            bytes(self.saveGeometry().data()),
            bytes(self._splitter.saveState().data()),
        )

    def _show_health(self, now: float) -> None:
        theme, outcome = self.controls.theme, self.commands.outcome
        verdict = judge(self.controls.session, self.link.bus, self.link.behind_at)
        alarm = verdict.level == "alarm"
        if alarm and self.banner.verdict.level != "alarm":
            QApplication.alert(self)
        self.banner.set(verdict)
        self.setWindowTitle(f"{'ALARM – ' if alarm else ''}myostream – {self.link.bus}")
        self.health.refresh()
        self.chooser.refresh()
        self.toast.setVisible(now < outcome.until)
        if now < outcome.until:
            self.toast.setText(f"{SIGNS['alarm']}  {outcome.text}" if outcome.failed else outcome.text)
            tint(self.toast, theme.alarm if outcome.failed else theme.text)
            width = min(
                self.toast.fontMetrics().horizontalAdvance(self.toast.text()) + 50, self.width() * 2 // 3
            )
            height = self.toast.heightForWidth(width)
            self.toast.setGeometry((self.width() - width) // 2, self.height() - height - 90, width, height)
