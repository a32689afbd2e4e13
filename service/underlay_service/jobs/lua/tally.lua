-- Counts direct solves: pairs of an outcome and its seconds. Only a primary runs it, even with none.
for at = 1, #ARGV, 2 do
  call('HINCRBY', METRICS, 'direct:' .. ARGV[at], 1)
  if ARGV[at] == 'succeeded' then observe('solve', tonumber(ARGV[at + 1])) end
end
