-- Renews the heartbeats of a pool's workers, ends their jobs that overrun, recovers the jobs of
-- dead workers, and frees what has expired.
local may_reap, overrun_ms = ARGV[1] == '1', tonumber(ARGV[2])
local on_ended_jobs, overran, dead = {}, {}, {}

for _, worker in ipairs({unpack(ARGV, 3)}) do
  call('HSET', HEARTBEATS, worker, NOW)
  local id = call('HGET', RUNNING, worker)
  local job = id and job_run_by(worker, id)
  if job and may_reap and NOW > job.started_at + job.time_limit_ms + overrun_ms then
    end_job(job, 'failed', 'error', cjson.encode({code = 'overran', detail = OVERRAN}))
    table.insert(overran, id)
    job = nil
  end
  if id and not job then table.insert(on_ended_jobs, {worker, id}) end
end

if may_reap then
  local beats = call('HGETALL', HEARTBEATS)
  for at = 1, #beats, 2 do
    if NOW - beats[at + 1] > LEASE_MS then
      table.insert(dead, {beats[at], dismiss(beats[at], true)})
    end
  end
end

-- Queued jobs of format 1 were only in RQ's queue, and may since have been emptied out of it.
if tonumber(call('HGET', USAGE, 'jobs') or 0) > call('ZCARD', WAITING) + call('HLEN', RUNNING) then
  for _, field in ipairs(call('HKEYS', USAGE)) do
    local owner = string.match(field, '^jobs:(.+)')
    for _, id in ipairs(owner and call('ZRANGE', key('jobs', owner), 0, -1) or {}) do
      local queued = call('HGET', key('job', id), 'status') == 'queued'
      if queued and not call('ZSCORE', WAITING, id) then line_up(id, owner) end
    end
  end
end

fail_overdue()
sweep(1000)
return {on_ended_jobs, overran, dead}
