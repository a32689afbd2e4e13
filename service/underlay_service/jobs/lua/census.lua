-- What readiness and the metrics report.
local alive, beats = {}, call('HGETALL', HEARTBEATS)
for at = 1, #beats, 2 do
  if NOW - beats[at + 1] <= LEASE_MS then table.insert(alive, beats[at]) end
end
local bytes = tonumber(call('HGET', USAGE, 'bytes') or 0)
local running = call('HLEN', RUNNING)
local queued = math.max(call('ZCARD', WAITING), (call('HGET', USAGE, 'jobs') or 0) - running)
return {alive, queued, running, bytes, call('EXISTS', RQ_SUSPENDED), call('HGETALL', METRICS)}
