// The longest that one request holds the event loop, for each route. BENCH_CASE and BENCH_SCALES pick a part.

import { request } from "node:http";
import { FEDERATING, SIGNING_IN } from "../identity-provider.js";
import { QUICK, table, target, whole } from "../report.js";
import { BOTH_CORES, newFolder, startTaper } from "../servers.js";
import { CASES } from "./cases.js";
import { boss, copyData, createCallers, filledFolder } from "./world.js";

const TARGET_MS = 50;
const SCALES = (process.env.BENCH_SCALES ?? (QUICK ? "1" : "1,10")).split(",").map(Number);

export const PROBED = {
  NODE_OPTIONS: `--max-old-space-size=256 --import=${new URL("probe.js", import.meta.url)}`,
};

const ENV = {
  ...PROBED,
  TAPER_AMBIGUOUS_PATHS: "every-reading",
  TAPER_REQUIRE_API_KEY: "NO",
  TAPER_ISSUER: "http://127.0.0.1",
};

/** On one core, the time that the system gives to the hashing and SQLite threads would count as a stall. */
const start = ({ folder, checkout }) =>
  startTaper(folder, { ...ENV, ...(checkout ? FEDERATING : SIGNING_IN) }, { cores: BOTH_CORES, checkout });

const nameOf = ({ route, input }) =>
  `\`${route.replace(/\/consumerauthorization\S*?(?=\/mgmt|-token)/, "…")}\`: ${input}`;

/** The body goes in chunks with no stated length, so that the server must count it. */
function exchange(url, method, headers, body) {
  return new Promise((resolve, reject) => {
    const outgoing = request(url, { method, headers, agent: false }, async (answer) => {
      // A server that refuses a body may hang up while the rest is being sent.
      outgoing.off("error", reject).on("error", () => {});
      const chunks = await answer.toArray().catch(() => []);
      resolve({ status: answer.statusCode, start: String(chunks[0] ?? "").slice(0, 300) });
    });
    outgoing.on("error", reject);
    if (body !== undefined) outgoing.write(body);
    outgoing.end();
  });
}

/** Any answer but the one that the case expects would mean that it measured something else. */
async function send(taper, route, { path, headers = boss, body, status, says = "" }) {
  const [method, pattern] = route.split(" ");
  const text = typeof body === "object" ? JSON.stringify(body) : body;
  const answer = await exchange(taper.url + (path ?? pattern), method, headers, text).catch((error) => {
    // Hanging up on a body that is too large can fail the write before the refusal has been read.
    if (status === 413 && error.code === "EPIPE") return { status, start: "" };
    throw error;
  });
  if ((status ? answer.status !== status : answer.status >= 300) || !answer.start.includes(says)) {
    throw new Error(`answered ${answer.status} ${answer.start}`);
  }
}

let salts = 0;

/** The longest stall in one round of a case. */
async function measureRound(taper, scale, { route, prepare }, round) {
  const requests = [await prepare({ taper, scale, round, salt: `s${salts++}` })].flat();
  await taper.ask();
  for (const one of requests) await send(taper, route, one);
  return taper.ask();
}

/** For each build, the longest stall in any round, or undefined if the case failed. The builds alternate. */
async function measure(builds, scale, one) {
  const longest = new Map(builds.map((build) => [build, { wall: 0, processor: 0 }]));
  for (let round = 0; round < (QUICK ? 1 : one.rounds); round++) {
    for (const [build, before] of round % 2 ? [...longest].reverse() : [...longest]) {
      try {
        const { wall, processor } = await measureRound(build.taper, scale, one, round);
        longest.set(build, {
          wall: Math.max(before.wall, wall),
          processor: Math.max(before.processor, processor),
        });
      } catch (error) {
        console.error(`${nameOf(one)}${build.checkout ? " (baseline)" : ""}: ${error.message}`);
        longest.delete(build);
        // A baseline may simply be older than the case.
        if (!build.checkout) process.exitCode = 1;
        // It may have run out of memory.
        await build.taper.stop();
        build.taper = await start(build);
      }
    }
  }
  return builds.map((build) => longest.get(build));
}

async function assertEveryRouteHasCase(taper) {
  const { paths } = await taper.call("GET", "/openapi");
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
  );
  // The proxy checks take any method and judge alike, so GET /forward stands for them all.
  const missing = routes.filter(
    (route) => !/ \/(forward$|check\/)/.test(route) && !CASES.some((one) => one.route === route),
  );
  if (missing.length > 0) throw new Error(`bench/stalls/cases.js has no case for ${missing.join(", ")}`);
}

export const describe = (result) =>
  result ? `${whole(result.wall)} ms (${whole(result.processor)})` : "failed";

/** A build from another checkout, with a store of its own making and the data of `source`. */
async function otherBuild(checkout, source) {
  const build = { checkout, folder: newFolder() };
  await (await start(build)).stop();
  copyData(source.folder, build.folder);
  return build;
}

/** For each case, the results of this build and of any `baseline`. */
async function measureAll(cases, scale, baseline) {
  const builds = [{ folder: await filledFolder(scale) }];
  if (baseline) builds.push(await otherBuild(baseline, builds[0]));
  for (const build of builds) {
    build.taper = await start(build);
    await createCallers(build.taper);
  }
  if (!baseline) await assertEveryRouteHasCase(builds[0].taper);
  const results = [];
  for (const one of cases) {
    results.push(await measure(builds, scale, one));
    console.error(`${scale} × ${nameOf(one)}: ${results.at(-1).map(describe).join(", ")}`);
  }
  for (const { taper } of builds) await taper.stop();
  return results;
}

function chosenCases() {
  const wanted = new RegExp(process.env.BENCH_CASE ?? "", "i");
  const cases = CASES.filter(
    ({ route, input, slow }) => wanted.test(`${route}: ${input}`) && !(QUICK && slow),
  );
  if (cases.length === 0) throw new Error(`no case matches ${wanted}`);
  return cases;
}

/** One case's stall varies too much to judge a few percent by, so the target is for the sum over all cases. */
export async function stallsBeside(baseline, mostRatio) {
  const cases = chosenCases();
  for (const scale of SCALES) {
    const results = await measureAll(cases, scale, baseline);
    table(
      [`Longest stall (and processor time), ${scale} × the data`, "This build", "Baseline"],
      cases.map((one, index) => [nameOf(one), ...results[index].map(describe)]),
    );
    const pairs = results.filter((pair) => pair.every(Boolean));
    for (const time of ["wall", "processor"]) {
      const [ours, theirs] = [0, 1].map((build) => pairs.reduce((sum, pair) => sum + pair[build][time], 0));
      target(
        `Sum of ${pairs.length} stalls by ${time} time, ${scale} × the data, against the baseline`,
        `${mostRatio} ×`,
        `${(ours / theirs).toFixed(3)} × (${whole(ours)} and ${whole(theirs)} ms)`,
        ours / theirs <= mostRatio,
      );
    }
  }
}

export async function stalls() {
  const cases = chosenCases();
  const columns = [];
  for (const scale of SCALES) columns.push((await measureAll(cases, scale)).flat());
  const rows = cases.map((one, index) => [nameOf(one), columns.map((column) => column[index])]);
  table(
    ["Longest stall (and processor time)", ...SCALES.map((scale) => `${scale} × the data`)],
    rows.map(([name, results]) => [name, ...results.map(describe)]),
  );
  stallTargets(rows);
}

/** Each row has a case's name and its results. */
export function stallTargets(rows) {
  const over = rows.filter(([, results]) => !results.every((result) => result?.wall <= TARGET_MS));
  target(
    "Cases with no longer stall",
    `${TARGET_MS} ms`,
    `${rows.length - over.length} of ${rows.length}`,
    over.length === 0,
  );
  for (const [name, results] of over)
    target(name, `${TARGET_MS} ms`, results.map(describe).join(", "), false);
}
