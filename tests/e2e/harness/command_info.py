from dataclasses import dataclass


@dataclass
class Command:
    arity: int
    flags: list
    has_keys: bool
    categories: set


def redis_commands(redis):
    """What a real server says of its commands, by name, with subcommands as "object|encoding"."""
    entries = redis("COMMAND")
    entries += [subcommand for entry in entries for subcommand in entry[9]]
    return {entry[0].decode(): Command(entry[1], entry[2], bool(entry[8]), set(entry[6])) for entry in entries}
