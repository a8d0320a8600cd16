from common.codes.code import Code
from common.keys.arrays import Words

def parities(code: Code, columns: Words, first: int, rows: int) -> Words: ...
