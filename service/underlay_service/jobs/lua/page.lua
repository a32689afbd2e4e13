-- One owner's jobs, newest first; then the cursor of the next page, if there is one.
local owner, below, size = ARGV[1], ARGV[2], tonumber(ARGV[3])
sweep(1000)
local found = call('ZREVRANGEBYSCORE', key('jobs', owner), below, '-inf', 'WITHSCORES', 'LIMIT', 0, size + 1)
local jobs = {}
for at = 1, math.min(#found / 2, size) do
  local job = call('HGETALL', key('job', found[2 * at - 1]))
  if #job > 0 then table.insert(jobs, job) end
end
return {jobs, #found > 2 * size and found[2 * size]}
