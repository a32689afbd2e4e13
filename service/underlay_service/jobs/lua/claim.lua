-- Gives a queued job to one worker; a second delivery of its id gets nothing.
local id, worker = ARGV[1], ARGV[2]
call('LREM', RQ_TAKEN, 1, id)
local job = load(id)
if job and job.status == 'queued' then
  call('HSET', key('job', id), 'status', 'running', 'worker', worker, 'started_at', NOW)
  call('HSET', RUNNING, worker, id)
  call('HSET', HEARTBEATS, worker, NOW)
  if not job.deaths then observe('wait', math.max(0, NOW - job.created_at) / 1000) end
elseif not job_run_by(worker, id) then
  return nil
end
return {job.format, call('GET', key('request', id))}
