-- Ends a job, unless it was cancelled or given to another worker meanwhile.
local id, worker, status, outcome, progress, seconds = unpack(ARGV)
call('HDEL', RUNNING, worker)
local job = job_run_by(worker, id)
if not job then return 0 end
if status == 'succeeded' then
  call('HSET', key('job', id), 'progress', progress)
  observe('solve', tonumber(seconds))
end
end_job(job, status, status == 'succeeded' and 'result' or 'error', outcome)
return 1
