-- Notes progress, and says whether the job is still this worker's to solve.
local id, worker, progress = ARGV[1], ARGV[2], ARGV[3]
if not job_run_by(worker, id) then return 0 end
call('HSET', key('job', id), 'progress', progress)
return 1
