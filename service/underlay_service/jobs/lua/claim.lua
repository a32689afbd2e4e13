-- Gives a worker the job whose turn it is, which need not be the one whose id has woken it.
local worker, woken_by = ARGV[1], call('LPOP', RQ_TAKEN)

local function next_job()
  while true do
    local first = call('ZRANGE', WAITING, 0, 0, 'WITHSCORES')
    if #first == 0 then return nil end
    local job = load(first[1])
    leave_queue(first[1])
    if job and job.status == 'queued' then
      call('HSET', ROUNDS, '', math.max(round_now(), tonumber(first[2])))
      return job
    end
  end
end

-- An API of format 1 tells only RQ's queue of its jobs.
local named = woken_by and load(woken_by)
if named and named.status == 'queued' and not call('ZSCORE', WAITING, woken_by) then
  line_up(woken_by, named.owner)
end
fail_overdue()
local suspended = call('EXISTS', RQ_SUSPENDED) == 1
-- The reply to an earlier try may have been lost.
local job = job_run_by(worker, call('HGET', RUNNING, worker) or '')
if not job and not suspended then
  job = next_job()
  if job then
    call('HSET', key('job', job.id), 'status', 'running', 'worker', worker, 'started_at', NOW)
    call('HSET', RUNNING, worker, job.id)
    call('HSET', HEARTBEATS, worker, NOW)
    if not job.deaths then observe('wait', math.max(0, NOW - job.created_at) / 1000) end
  end
end
if named and call('ZSCORE', WAITING, woken_by) then call('LPUSH', RQ_QUEUE, woken_by) end
if not job then return suspended and 'suspended' or nil end
local left_ms = job.deadline_at and math.max(job.deadline_at - NOW, 0) or -1
return {job.id, job.format, call('GET', key('request', job.id)), job.time_limit_ms, left_ms,
  call('ZCARD', WAITING)}
