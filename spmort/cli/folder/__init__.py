"""The folder of results, which a command changes in one transaction: with all of its files, or with none."""

from spmort.cli.folder.transaction import Folder

__all__ = ["Folder"]
