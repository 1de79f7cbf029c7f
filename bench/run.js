// `npm run bench [-- PART...]`. docs/internals/performance.md has the method and the current figures.

import { cpus } from "node:os";
import { baselineStalls, baselineThroughput } from "./baseline.js";
import { commandLine } from "./command-line.js";
import { gateway } from "./gateway.js";
import { gatewayMemory } from "./gateway-memory.js";
import { gatewayStreams } from "./gateway-streams.js";
import { guards } from "./guards.js";
import { narrowing } from "./narrowing.js";
import { printTargets, ROUNDS, SECONDS } from "./report.js";
import { flood, footprint } from "./resilience.js";
import { serviceTokens } from "./service-tokens.js";
import { gatewayStalls } from "./stalls/gateway.js";
import { stalls } from "./stalls/run.js";
import { throughput } from "./throughput.js";

const USUAL = {
  throughput,
  guards,
  gateway,
  "gateway-memory": gatewayMemory,
  "gateway-streams": gatewayStreams,
  narrowing,
  flood,
  footprint,
  "service-tokens": serviceTokens,
  "command-line": commandLine,
};
const PARTS = {
  ...USUAL,
  stalls,
  "gateway-stalls": gatewayStalls,
  "baseline-throughput": baselineThroughput,
  "baseline-stalls": baselineStalls,
};
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(USUAL);
const unknown = chosen.find((name) => !Object.hasOwn(PARTS, name));
if (unknown) throw new Error(`there is no part ${unknown}; there are ${Object.keys(PARTS).join(", ")}`);

console.log(
  `${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}; medians of ${ROUNDS} rounds of ${SECONDS} s`,
);
for (const name of chosen) {
  console.log(`\n## ${name}`);
  await PARTS[name]();
}
console.log(`\nThe run took ${(performance.now() / 60_000).toFixed(1)} minutes.`);
printTargets();
