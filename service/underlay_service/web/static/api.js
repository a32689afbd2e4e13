// Calls to the public API. The key lasts as long as the tab.

export class ApiError extends Error {
  constructor(status, messages, faults = []) {
    super(messages.join("\n"));
    this.status = status;
    this.messages = messages;
    this.faults = faults;
  }
}

export function useKey(key) {
  sessionStorage.setItem("key", key.trim());
}

export async function call(method, path, { body, wait } = {}) {
  const key = sessionStorage.getItem("key");
  const headers = {};
  // A header holds bytes, and the service compares a key's UTF-8.
  if (key) headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(key))}`;
  if (wait) headers.Prefer = `wait=${wait}`;
  const reply = await fetch(path, { method, headers, body }).catch(() => {
    throw new ApiError(0, ["The service does not answer."]);
  });
  const answer = await reply.json().catch(() => null);
  if (reply.ok) return answer;
  const faults = answer?.errors?.filter((fault) => fault.pointer) ?? [];
  const named = faults.map((fault) => `${fault.pointer}: ${fault.detail}`);
  throw new ApiError(reply.status, named.length ? named : [answer?.detail ?? `The service answered ${reply.status}.`], faults);
}
