"""The list of installed plugins, with any that failed to load at the top."""

from PySide6.QtWidgets import QDialog, QDialogButtonBox, QTreeWidget, QTreeWidgetItem, QVBoxLayout, QWidget

from calibapp import registry
from calibapp.gui.widgets import tooltip


class PluginList(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Plugins")
        self.resize(950, 560)
        self.tree = QTreeWidget()
        self.tree.setHeaderLabels(["Name", "What it does"])
        sections = {"Problems": [(failure.subject, failure.cause) for failure in registry.failures()]}
        for group in registry.GROUPS:
            sections[f"{group.kind.capitalize()}s"] = [
                (plugin.name, registry.describe(plugin)) for plugin in group.all()
            ]
        for title, entries in sections.items():
            if entries:
                section = QTreeWidgetItem(self.tree, [title])
                for name, text in sorted(entries):
                    QTreeWidgetItem(section, [name, text]).setToolTip(1, tooltip(text))
        self.tree.expandAll()
        self.tree.resizeColumnToContents(0)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        layout.addWidget(self.tree)
        layout.addWidget(buttons)
