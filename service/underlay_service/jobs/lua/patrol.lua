-- A pool's round: vouch for its workers, recover the jobs of dead ones, free what has expired.
local workers, suspects = cjson.decode(ARGV[1]), cjson.decode(ARGV[2])
local may_reap, overrun_grace_ms = ARGV[3] == '1', ARGV[4]
local busy_in_vain, hung, recovered = {}, {}, {}

for _, worker in ipairs(workers) do
  call('HSET', HEARTBEATS, worker, NOW)
  local id = call('HGET', RUNNING, worker)
  if id then
    local job = job_run_by(worker, id)
    if not job then
      table.insert(busy_in_vain, worker .. ' ' .. id)
    elseif NOW > job.started_at + job.time_limit_ms + overrun_grace_ms then
      table.insert(hung, worker)
    end
  end
end

if may_reap then
  local beats = call('HGETALL', HEARTBEATS)
  for at = 1, #beats, 2 do
    if NOW - beats[at + 1] > LEASE_MS then
      local outcome = dismiss(beats[at], true)
      if outcome then table.insert(recovered, outcome) end
    end
  end
end

-- An id still unclaimed a round after it was taken belongs to a worker that died in between.
for _, id in ipairs(suspects) do
  if call('LREM', RQ_TAKEN, 0, id) > 0 and call('HGET', key('job', id), 'status') == 'queued' then
    call('LPUSH', RQ_QUEUE, id)
    table.insert(recovered, {id, 'queued'})
  end
end

sweep(1000)
return {busy_in_vain, hung, recovered, call('LRANGE', RQ_TAKEN, 0, -1)}
