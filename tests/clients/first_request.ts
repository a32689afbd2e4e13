// The first request of docs/api.md, through the types that openapi-typescript generates.
import createClient from "openapi-fetch";
import type { components, paths } from "./underlay.js";

declare const process: { argv: string[] };
const client = createClient<paths>({ baseUrl: process.argv[2] });

const request = {
  users: [
    { id: "near", channel: { re: [[1.2, 0.3]], im: [[0, -0.2]] } },
    { id: "far", channel: ["0.2+0.4j", "0.8"], weight: 2 },
  ],
  primary_users: [{ id: "radar", channel: ["0.6+0.1j", "0.4"], interference_limit: "0 dB" }],
  total_power: "13 dB",
} satisfies components["schemas"]["Request"];

const { data: job, error } = await client.POST("/v1/jobs", { body: request, params: { header: { Prefer: "wait=10" } } });
const beams = job?.result?.users[0].beamformers;
if (!job?.result || !beams || !("re" in beams)) throw new Error(error?.detail);

const { data: evaluation } = await client.POST("/v1/evaluate", { body: { ...request, result: job } });
console.log(JSON.stringify([job.result.weighted_sum_rate, evaluation?.weighted_sum_rate, beams.im.length]));
