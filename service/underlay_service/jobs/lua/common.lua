-- Shared by every script. Times are the server's, in milliseconds.
local call = redis.call
local USAGE, EXPIRY, METRICS = PREFIX .. 'usage', PREFIX .. 'expiry', PREFIX .. 'metrics'
local HEARTBEATS, RUNNING = PREFIX .. 'heartbeats', PREFIX .. 'running'
-- Queued jobs by their round; each owner's last round, and under '' the one that is being served.
local WAITING, ROUNDS, DEADLINES = PREFIX .. 'waiting', PREFIX .. 'rounds', PREFIX .. 'deadlines'
local clock = call('TIME')
local NOW = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function key(kind, name) return PREFIX .. kind .. ':' .. name end

local function load(id)
  local flat, job = call('HGETALL', key('job', id)), {}
  if #flat == 0 then return nil end
  for at = 1, #flat, 2 do job[flat[at]] = flat[at + 1] end
  return job
end

local function account(owner, what, change)
  change = string.format('%d', change)
  for _, field in ipairs({what, what .. ':' .. owner}) do
    if call('HINCRBY', USAGE, field, change) == 0 then call('HDEL', USAGE, field) end
  end
end

local function observe(name, seconds)
  local bucket = #BUCKETS + 1
  for at = #BUCKETS, 1, -1 do
    if seconds <= BUCKETS[at] then bucket = at end
  end
  call('HINCRBY', METRICS, name .. ':' .. bucket, 1)
  call('HINCRBYFLOAT', METRICS, name .. ':sum', seconds)
end

-- Outlives the job's keys, so that its bytes can be given back after they have expired.
local function receipt(job) return job.owner .. ' ' .. job.id .. ' ' .. job.bytes end

local function release(entry)
  local owner, id, bytes = string.match(entry, '(%S+) (%S+) (%S+)')
  call('ZREM', EXPIRY, entry)
  call('ZREM', key('jobs', owner), id)
  call('DEL', key('job', id), key('result', id))
  account(owner, 'bytes', -bytes)
end

local function sweep(most)
  for _, entry in ipairs(call('ZRANGEBYSCORE', EXPIRY, '-inf', NOW - 1, 'LIMIT', 0, most)) do
    release(entry)
  end
end

local RECORD_BYTES, SENT_ALONG_BYTES = 1024, 32768

local function round_now() return tonumber(call('HGET', ROUNDS, '') or 0) end

-- Each owner has one job in a round, so no backlog holds up another's.
local function line_up(id, owner)
  local now, unfinished = round_now(), tonumber(call('HGET', USAGE, 'jobs:' .. owner) or 1)
  local round = math.max(now, math.min((call('HGET', ROUNDS, owner) or -1) + 1, now + unfinished))
  call('HSET', ROUNDS, owner, round)
  call('ZADD', WAITING, round, id)
end

local function leave_queue(id)
  call('ZREM', WAITING, id)
  call('ZREM', DEADLINES, id)
  call('LREM', RQ_QUEUE, 1, id)
  call('LREM', RQ_TAKEN, 0, id)
  call('ZREM', RQ_FAILED, id) -- where a stock worker has put it
end

-- The only way out of 'queued' and 'running', so a job ends once.
local function end_job(job, status, field, value)
  local id, record, expires = job.id, key('job', job.id), NOW + job.ttl_ms
  call('DEL', key('request', id))
  if job.status == 'queued' then
    leave_queue(id)
    call('DEL', RQ_JOB .. id)
  else
    -- RQ's worker removes its record next, unless it dies first.
    call('PEXPIRE', RQ_JOB .. id, RQ_RECORD_MS)
  end
  local bytes = RECORD_BYTES + #(value or '')
  account(job.owner, 'bytes', bytes - job.bytes)
  account(job.owner, 'jobs', -1)
  job.bytes = string.format('%d', bytes)
  call('HSET', record, 'status', status, 'finished_at', NOW, 'expires_at', expires, 'bytes', job.bytes)
  if field == 'result' then
    call('SET', key('result', id), value, 'PXAT', expires)
  elseif field == 'error' then
    call('HSET', record, 'error', value)
  end
  call('PEXPIREAT', record, expires)
  if job.idempotency then call('PEXPIREAT', job.idempotency, expires) end
  call('ZADD', EXPIRY, expires, receipt(job))
  call('HINCRBY', METRICS, 'ended:' .. status, 1)
  if redis.acl_check_cmd('PUBLISH', ENDED_CHANNEL, id) then
    -- A small result goes along, which saves its waiter a round trip. Format 1 takes only the id.
    local along = field == 'result' and #value <= SENT_ALONG_BYTES and job.format ~= '1'
    call('PUBLISH', ENDED_CHANNEL,
      along and id .. '\n' .. cjson.encode(call('HGETALL', record)) .. '\n' .. value or id)
  end
end

local function fail_overdue()
  for _, id in ipairs(call('ZRANGEBYSCORE', DEADLINES, '-inf', NOW)) do
    local job = load(id)
    call('ZREM', DEADLINES, id)
    if job and job.status == 'queued' then
      end_job(job, 'failed', 'error', cjson.encode({
        code = 'deadline_passed',
        detail = 'No worker was free before deadline_s had passed. Allow more time, or add workers.',
      }))
    end
  end
end

local function job_run_by(worker, id)
  local job = load(id)
  return job and job.status == 'running' and job.worker == worker and job
end

local MOST_DEATHS = 3

-- A worker is gone. Returns its job's id and new status, if it had one.
local function dismiss(worker, blamed)
  local id = call('HGET', RUNNING, worker)
  call('HDEL', RUNNING, worker)
  call('HDEL', HEARTBEATS, worker)
  -- Workers of format 2 wrote this entry themselves, with no expiry.
  if id then call('ZREM', RQ_STARTED, id .. ':underlay') end
  local job = id and job_run_by(worker, id)
  if not job then return nil end
  local record = key('job', id)
  if call('HINCRBY', record, 'deaths', blamed and 1 or 0) >= MOST_DEATHS then
    end_job(job, 'failed', 'error', cjson.encode({
      code = 'worker_died',
      detail = 'The worker died each of the ' .. MOST_DEATHS .. ' times that it ran this ' ..
        'job, most likely for lack of memory. Make the problem smaller, or give the workers more.',
    }))
    return {id, 'failed'}
  end
  call('HSET', record, 'status', 'queued')
  call('HDEL', record, 'worker', 'started_at', 'progress')
  call('ZADD', WAITING, -1, id)
  if job.deadline_at then call('ZADD', DEADLINES, job.deadline_at, id) end
  if call('EXISTS', RQ_JOB .. id) == 1 then call('HSET', RQ_JOB .. id, 'status', 'queued') end
  call('LPUSH', RQ_QUEUE, id)
  call('HINCRBY', METRICS, 'requeued', 1)
  return {id, 'queued'}
end
