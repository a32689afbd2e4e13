-- Adds to counters: their number, pairs of a name and a count, and then direct solves' seconds.
-- Only a primary runs it, even with none.
local last = 1 + 2 * tonumber(ARGV[1])
for at = 2, last, 2 do call('HINCRBY', METRICS, ARGV[at], ARGV[at + 1]) end
for at = last + 1, #ARGV do observe('solve', tonumber(ARGV[at])) end
