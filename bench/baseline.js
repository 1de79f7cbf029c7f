// This build beside another built checkout, to show that a change costs no speed. BENCH_BASELINE names its folder.

import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { gatewayWork } from "./gateway.js";
import { guardWork } from "./guards.js";
import { QUICK } from "./report.js";
import { compare } from "./rounds.js";
import { stallsBeside } from "./stalls/run.js";
import { checksOfNewTokens, taperWork } from "./taper-work.js";

/** How much worse than the baseline a figure may be. */
const TOLERANCE = 0.05;

function baselineFolder() {
  const folder = process.env.BENCH_BASELINE;
  if (folder && existsSync(join(folder, "dist/cli/main.js"))) return resolve(folder);
  throw new Error("BENCH_BASELINE must name a checkout in which `npm ci` and `npm run build` have run");
}

async function workOf(newTokens, checkout) {
  const parts = [
    await taperWork(newTokens, checkout),
    await guardWork(checkout),
    await gatewayWork(checkout),
  ];
  return {
    work: Object.assign({}, ...parts.map(({ work }) => work)),
    servers: parts.flatMap(({ servers }) => servers),
  };
}

export async function baselineThroughput() {
  const folder = baselineFolder();
  const newTokens = await checksOfNewTokens(QUICK ? 60 : 200);
  const [ours, theirs] = [await workOf(newTokens), await workOf(newTokens, folder)];
  const names = Object.keys(ours.work);
  const pairs = names.flatMap((name) => [
    [name, ours.work[name]],
    [`${name} (baseline)`, theirs.work[name]],
  ]);
  await compare(
    Object.fromEntries(pairs),
    names.map((name) => [name, `${name} (baseline)`, 1 - TOLERANCE]),
  );
  await Promise.all([...ours.servers, ...theirs.servers].map((server) => server.stop()));
}

export const baselineStalls = () => stallsBeside(baselineFolder(), 1 + TOLERANCE);
