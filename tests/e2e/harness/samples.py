"""Sample calls of every Redis 7.0 command that takes keys.

K, K2 and K3 stand for keys that are read, and DEST for one that is made. Calls are separated by ";" or a new line.
"""
import re

PLACEHOLDERS = ("K", "K2", "K3", "DEST")


def calls(text):
    return [call.split() for call in re.split("[;\n]", text) if call.strip()]


def with_keys(call, prefix):
    return [prefix + word if word in PLACEHOLDERS else word for word in call]


# What makes K a value of each kind. Sets hold integers, whose order does not depend on a server's hash seed.
KINDS = {
    "missing": [],
    "string": calls("SET K ohmytext"),
    "number": calls("SET K 10"),
    "hyperloglog": calls("PFADD K a b c"),
    "list": calls("RPUSH K 3 1 2 1"),
    "hash": calls("HSET K a 1 b 2"),
    "set": calls("SADD K 1 2 3"),
    "zset": calls("ZADD K 1 a 2 b 3 c"),
    "geo": calls("GEOADD K 13.36 38.11 a 15.08 37.5 b"),
    "stream": calls("XADD K 1-1 f v; XADD K 2-1 f w; XGROUP CREATE K group 0"),
}

SINGLE_KEY = {
    "string": calls("""
        APPEND K x; DECR K; DECRBY K 3; GET K; GETDEL K; GETEX K EX 1000; GETRANGE K 1 3; GETSET K v; INCR K
        INCRBY K 3; INCRBYFLOAT K 0.5; PSETEX K 1000000 v; SET K v; SET K v NX GET; SET K v XX EX 1000; SET K v NOSUCH
        SETEX K 1000 v; SETNX K v; SETRANGE K 2 v; STRLEN K; SUBSTR K 0 2"""),
    "bitmap": calls("""
        BITCOUNT K; BITFIELD K INCRBY u8 0 1 GET u4 0; BITFIELD_RO K GET u8 0; BITPOS K 1; GETBIT K 2; SETBIT K 7 1
        PFADD K d"""),
    "generic": calls("""
        DUMP K; EXPIRE K 1000; EXPIREAT K 99999999999; EXPIRETIME K; PERSIST K; PEXPIRE K 1000000 NX; PEXPIREAT K 1
        PEXPIRETIME K; PTTL K; TTL K; TYPE K; RESTORE K 0 damaged REPLACE; SORT K LIMIT 0 2 DESC; SORT_RO K ALPHA
        OBJECT ENCODING K; OBJECT FREQ K; OBJECT IDLETIME K; OBJECT REFCOUNT K; MEMORY USAGE K SAMPLES 0"""),
    "list": calls("""
        LINDEX K 1; LINSERT K BEFORE 2 x; LLEN K; LPOP K; LPOP K 2; LPOS K 1 COUNT 0; LPUSH K x y; LPUSHX K x
        LRANGE K 0 -1; LREM K 0 1; LSET K 0 x; LTRIM K 1 2; RPOP K; RPUSH K x; RPUSHX K x"""),
    "hash": calls("""
        HDEL K a; HEXISTS K a; HGET K a; HGETALL K; HINCRBY K a 2; HINCRBYFLOAT K a 0.5; HKEYS K; HLEN K; HMGET K a z
        HMSET K c 3; HRANDFIELD K 9 WITHVALUES; HSCAN K 0; HSET K c 3 d 4; HSETNX K a 5; HSTRLEN K a; HVALS K"""),
    "set": calls("""
        SADD K 4; SCARD K; SISMEMBER K 1; SMEMBERS K; SMISMEMBER K 1 9; SPOP K 9; SRANDMEMBER K 9; SREM K 1
        SSCAN K 0"""),
    "zset": calls("""
        ZADD K 4 d; ZADD K INCR 1.5 a; ZCARD K; ZCOUNT K 1 2; ZINCRBY K 2 a; ZLEXCOUNT K - +; ZMSCORE K a z; ZPOPMAX K
        ZPOPMIN K 2; ZRANDMEMBER K 9; ZRANGE K 0 -1 WITHSCORES; ZRANGEBYLEX K - +; ZRANGEBYSCORE K 1 2; ZRANK K b
        ZREM K a; ZREMRANGEBYLEX K - +; ZREMRANGEBYRANK K 0 0; ZREMRANGEBYSCORE K 1 2; ZREVRANGE K 0 1
        ZREVRANGEBYLEX K + -; ZREVRANGEBYSCORE K 3 2; ZREVRANK K a; ZSCAN K 0; ZSCORE K a"""),
    "geo": calls("""
        GEOADD K 14 38 c; GEODIST K a b km; GEOHASH K a; GEOPOS K a z; GEORADIUS K 15 37 200 km WITHCOORD ASC
        GEORADIUS_RO K 15 37 200 km; GEORADIUSBYMEMBER K a 200 km; GEORADIUSBYMEMBER_RO K a 200 km
        GEOSEARCH K FROMLONLAT 15 37 BYRADIUS 200 km ASC WITHDIST"""),
    "stream": calls("""
        XACK K group 1-1; XADD K 3-1 f x; XAUTOCLAIM K group me 0 0; XCLAIM K group me 0 1-1 FORCE; XDEL K 1-1
        XGROUP CREATE K other $ MKSTREAM; XGROUP CREATECONSUMER K group me; XGROUP DELCONSUMER K group me
        XGROUP DESTROY K group; XGROUP SETID K group 1-1; XINFO CONSUMERS K group; XINFO GROUPS K; XINFO STREAM K
        XLEN K; XPENDING K group; XRANGE K - +; XREVRANGE K + - COUNT 1; XSETID K 9-9; XTRIM K MAXLEN 1"""),
}

SPLIT = calls("MGET K DEST K2; MSET K 1 DEST 2; DEL K K2 DEST; UNLINK K K2; EXISTS K K DEST; TOUCH K K2")

ATOMIC = calls("""
    RENAME K DEST; RENAMENX K DEST; MSETNX K 1 DEST 2; LMOVE K DEST LEFT RIGHT; RPOPLPUSH K DEST; SMOVE K DEST 1
    LMPOP 2 DEST K LEFT COUNT 2; ZMPOP 2 DEST K MIN""")

OTHER_MULTI_KEY = calls("""
    BITOP XOR DEST K K2; COPY K DEST; COPY K K2 REPLACE; LCS K K2; PFCOUNT K K2; PFMERGE DEST K K2
    SDIFF K DEST; SDIFFSTORE DEST K K2; SINTER K K2; SINTERCARD 2 K K2 LIMIT 2; SINTERSTORE DEST K K2; SUNION K K2 K3
    SUNIONSTORE DEST K K2; ZDIFF 2 K DEST WITHSCORES; ZDIFFSTORE DEST 2 K K2; ZINTER 2 K K2 WEIGHTS 1 2 WITHSCORES
    ZINTERCARD 2 K K2; ZINTERSTORE DEST 2 K K2 AGGREGATE MAX; ZUNION 3 K K2 K3; ZUNIONSTORE DEST 2 K K2 WEIGHTS 2 3
    ZRANGESTORE DEST K 0 1; SORT K LIMIT 0 2 ALPHA STORE DEST; GEORADIUS K 15 37 200 km STORE DEST
    GEORADIUSBYMEMBER K a 200 km STOREDIST DEST; GEOSEARCHSTORE DEST K FROMMEMBER a BYRADIUS 200 km
    XREAD COUNT 1 STREAMS K K2 0 0; XREADGROUP GROUP group me COUNT 1 STREAMS K K2 > >""")

# These need more than forwarding, or are wrong on purpose, so they serve only to check where the keys are.
KEYS_ONLY = calls("""
    BLMOVE K DEST LEFT RIGHT 1; BLMPOP 1 2 K K2 LEFT; BLPOP K K2 1; BRPOP K K2 1; BRPOPLPUSH K DEST 1
    BZMPOP 1 2 K K2 MIN; BZPOPMAX K K2 1; BZPOPMIN K 1; XREAD BLOCK 1 STREAMS K $; MOVE K 1; WATCH K K2
    EVAL script 2 K K2 argument; EVAL_RO script 1 K argument; EVALSHA digest 1 K; EVALSHA_RO digest 2 K K2
    FCALL function 2 K K2 argument; FCALL_RO function 1 K; COPY K DEST DB 1; XREADGROUP GROUP streams me STREAMS K >""")

FORWARDED = [call for family in SINGLE_KEY.values() for call in family] + SPLIT + ATOMIC + OTHER_MULTI_KEY
