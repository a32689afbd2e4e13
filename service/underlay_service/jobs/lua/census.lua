-- What readiness and the metrics report.
local alive, beats = {}, call('HGETALL', HEARTBEATS)
for at = 1, #beats, 2 do
  if NOW - beats[at + 1] <= LEASE_MS then table.insert(alive, beats[at]) end
end
local bytes = tonumber(call('HGET', USAGE, 'bytes') or 0)
return {alive, call('LLEN', RQ_QUEUE), call('HLEN', RUNNING), bytes, call('HGETALL', METRICS)}
