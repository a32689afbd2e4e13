-- A pool's round: vouch for its workers, recover the jobs of dead ones, free what has expired.
local workers, may_reap, overrun_grace_ms = cjson.decode(ARGV[1]), ARGV[2] == '1', ARGV[3]
local busy_in_vain, hung, recovered = {}, {}, {}

for worker, shown in pairs(workers) do
  call('HSET', HEARTBEATS, worker, NOW)
  local id = call('HGET', RUNNING, worker)
  call('HSET', RQ_WORKER .. worker, unpack(shown))
  call('SADD', RQ_WORKERS, RQ_WORKER .. worker)
  call('SADD', RQ_OWN_WORKERS, RQ_WORKER .. worker)
  call('SADD', RQ_QUEUES, RQ_QUEUE)
  show_worker(worker, id)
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
return {busy_in_vain, hung, recovered}
