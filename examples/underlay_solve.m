function result = underlay_solve(url, request)
  % UNDERLAY_SOLVE  Solve a request on an Underlay service, from MATLAB or Octave. Needs curl.
  %
  % request is a struct with the API's fields. users and primary_users are struct arrays whose
  % channel is rx-by-tx, or rx-by-tx-by-subcarrier. The key, if any, is read from UNDERLAY_KEY.
  for group = {'users', 'primary_users'}
    if isfield(request, group{1})
      for k = 1:numel(request.(group{1}))
        request.(group{1})(k).channel = packed(request.(group{1})(k).channel);
      end
    end
  end
  file = [tempname() '.json'];
  cleanup = onCleanup(@() delete(file));
  stream = fopen(file, 'w', 'n', 'UTF-8');
  fprintf(stream, '%s', jsonencode(request));
  fclose(stream);

  job = call(sprintf('--data-binary "@%s" "%s/v1/jobs"', file, url));
  while isempty(job.finished_at)
    job = call(sprintf('"%s/v1/jobs/%s"', url, job.id));
  end
  if isempty(job.result)
    error('underlay:failed', 'Job %s: %s %s', job.id, job.status, jsonencode(job.error));
  end
  result = job.result;
end

function array = packed(channel)
  % jsonencode would write a column like a row, and Octave's rounds small gains to zero.
  [rx, tx, subcarriers] = size(channel);
  values = reshape(permute(double(channel), [2 1 3]), 1, []);
  bytes = typecast(reshape([real(values); imag(values)], 1, []), 'uint8');
  shape = [subcarriers rx tx];
  array = struct('dtype', 'complex128', 'shape', shape(1 + (subcarriers == 1):end), ...
                 'base64', matlab.net.base64encode(bytes));
end

function job = call(target)
  headers = sprintf('-H "Prefer: wait=60" -H "Authorization: Bearer %s"', getenv('UNDERLAY_KEY'));
  [failed, text] = system(['curl -sS ' headers ' ' target]);
  if failed
    error('underlay:unreachable', 'curl failed. %s', text);
  end
  job = jsondecode(text);
  if isfield(job, 'detail')
    error('underlay:refused', '%s', job.detail);
  end
end
