"""What one Redis does with the workload's commands. A string is bytes, a list is a tuple, and a missing key is None."""
from harness import Error

# Moves an amount, unless that would overdraw the source.
TRANSFER = """
if tonumber(redis.call('GET', KEYS[1])) < tonumber(ARGV[1]) then return redis.call('MGET', KEYS[1], KEYS[2]) end
return {redis.call('DECRBY', KEYS[1], ARGV[1]), redis.call('INCRBY', KEYS[2], ARGV[1])}"""
READS = {"GET", "MGET", "LRANGE"}
NO_SUCH_KEY = Error("ERR no such key")


def keys_of(command):
    match command:
        case "MGET", *keys: return keys
        case "MSETNX", *pairs: return pairs[::2]
        case "EVAL", _, count, *rest: return rest[:count]
        case "LMOVE" | "RPOPLPUSH" | "RENAME" | "RENAMENX", source, target, *_: return [source, target]
    return [command[1]]


def run(data, command):
    """Changes `data`, which has an entry for each of the command's keys, and returns the reply."""
    match command:
        case "GET", key:
            return data[key]
        case "MGET", *keys:
            return [data[key] for key in keys]
        case "LRANGE", key, 0, -1:
            return list(data[key] or ())
        case "SET", key, value:
            data[key] = value
            return "OK"
        case "MSETNX", *pairs:
            if any(data[key] is not None for key in pairs[::2]):
                return 0
            data.update(zip(pairs[::2], pairs[1::2]))
            return 1
        case "INCRBY", key, amount:
            return add(data, key, amount)
        case "EVAL", script, 2, source, target, amount if script == TRANSFER:
            if int(data[source]) < amount:
                return [data[source], data[target]]
            return [add(data, source, -amount), add(data, target, amount)]
        case "LMOVE", source, target, take, put:
            return move(data, source, target, take, put)
        case "RPOPLPUSH", source, target:
            return move(data, source, target, "RIGHT", "LEFT")
        case "RENAME" | "RENAMENX" as name, source, target:
            if data[source] is None:
                return NO_SUCH_KEY
            if name == "RENAMENX" and data[target] is not None:
                return 0
            data[source], data[target] = None, data[source]
            return "OK" if name == "RENAME" else 1
    raise ValueError(f"the model lacks {command}")


def add(data, key, amount):
    total = int(data[key] or 0) + amount
    data[key] = b"%d" % total
    return total


def move(data, source, target, take, put):
    if not (items := data[source]):
        return None
    item, rest = (items[0], items[1:]) if take == "LEFT" else (items[-1], items[:-1])
    data[source] = rest or None
    others = data[target] or ()
    data[target] = (item, *others) if put == "LEFT" else (*others, item)
    return item
