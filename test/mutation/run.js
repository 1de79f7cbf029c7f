// Breaks each security check in turn, and says which breakages no test notices.
//
//   npm run test:mutation                 all of them
//   npm run test:mutation -- owns store:  those whose name has one of these words
//
// All mutants run in one process, on Node only, so that libraries are loaded once.

import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { startVitest } from "vitest/node";
import { MUTANTS } from "./mutants.js";
import { CHEAP_HASH, LEFT_OUT } from "./shortcuts.js";
import { mutate, readSources } from "./sources.js";

const ROOT = resolve(import.meta.dirname, "../..");

/** So that the work tree can be edited meanwhile. */
function copyProject(folder) {
  for (const name of ["src", "test", "dist", "docs", "package.json", "tsconfig.json"])
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  for (const name of ["trials", "scratch"]) mkdirSync(join(folder, name));
  const { path, text } = mutate(readSources(folder), { name: "a cheap hash", ...CHEAP_HASH });
  writeFileSync(path, text);
}

/** A test file that loads the source afresh, and runs `tests` up to the first failure. */
function trialText(tests, changedPaths) {
  return `
    import { afterEach, beforeEach, describe, vi } from "vitest";
    vi.resetModules();
    // resetModules keeps each module's code, and Vitest has no public way to drop that.
    for (const path of ${JSON.stringify(changedPaths)})
      delete __vitest_worker__.evaluatedModules.getModuleById(path)?.meta;
    let failed = false;
    beforeEach(({ skip }) => skip(failed));
    afterEach(({ task }) => { failed ||= task.result.state === "fail"; });
    for (const name of ${JSON.stringify(tests)}) describe(name, () => import(/* @vite-ignore */ \`../test/\${name}.test.ts\`));
  `;
}

/** Serves a trial's mutant in place of its source, from when the trial's file is loaded. */
function mutating(trials) {
  let current;
  return {
    name: "mutating",
    enforce: "pre",
    load(id) {
      if (!trials.has(id)) return id === current?.path ? current.text : undefined;
      const previous = current;
      current = trials.get(id);
      for (const path of [previous?.path, current.path]) {
        const module = path && this.environment.moduleGraph.getModuleById(path);
        if (module) module.transformResult = null;
      }
    },
  };
}

/** Only a failed test or hook kills. A file that does not load, or a timeout, proves nothing. */
function outcomeOf(module) {
  const [failed] = [...module.children.allTests("failed")];
  const [hookError] = [...module.children.allSuites()].flatMap((suite) => suite.errors());
  const { message } = module.errors()[0] ?? failed?.result().errors[0] ?? hookError ?? {};
  if (module.errors().length > 0 || /^(Test|Hook) timed out/.test(message)) return ["error", message];
  if (message !== undefined) return ["killed", `${failed?.name ?? "a hook"}: ${message}`];
  return [...module.children.allTests("passed")].length > 0 ? ["survived"] : ["error", "no test ran"];
}

async function runTrials(folder, list) {
  const trials = new Map(list.map((trial, index) => [join(folder, `trials/${1000 + index}.test.js`), trial]));
  for (const [index, [file, { tests, path }]] of [...trials].entries())
    writeFileSync(file, trialText(tests, [list[index - 1]?.path, path].filter(Boolean)));
  const reporter = {
    onTestModuleEnd(module) {
      const trial = trials.get(module.moduleId);
      const [outcome, detail] = outcomeOf(module);
      trial.outcome = trial.path || outcome === "survived" ? outcome : "error";
      if (trial.path || trial.outcome === "error")
        console.log(
          `${trial.outcome.padEnd(9)} ${trial.name}${detail ? `  <-  ${detail.split("\n")[0].slice(0, 160)}` : ""}`,
        );
    },
  };
  const options = {
    root: folder,
    config: false,
    watch: false,
    include: ["trials/*.test.js"],
    testNamePattern: new RegExp(`^(?!.*(${LEFT_OUT.join("|")}))`),
    provide: { scratch: join(folder, "scratch") },
    isolate: false,
    maxWorkers: 1,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
    reporters: [reporter],
    sequence: {
      sequencer: class {
        sort = (files) => files.toSorted((a, b) => a.moduleId.localeCompare(b.moduleId));
      },
    },
  };
  await startVitest("test", [], options, { plugins: [mutating(trials)] });
}

const words = process.argv.slice(2);
const named = MUTANTS.filter(({ name }) => words.length === 0 || words.some((word) => name.includes(word)));
if (named.length === 0) throw new Error(`no mutant's name has any of: ${words.join(", ")}`);

// System tests start Taper from dist/, which a mutant in this process does not reach.
const byHand = named.filter(({ tests }) => tests.some((name) => name.startsWith("system/")));
for (const { name, tests } of byHand)
  console.log(`not run   ${name}  <-  make the change, build, and run ${tests}`);
const chosen = named.filter((mutant) => !byHand.includes(mutant));
if (chosen.length === 0) throw new Error("each of these mutants needs a system test");

const folder = realpathSync(mkdtempSync(join(tmpdir(), "taper-mutation-")));
try {
  copyProject(folder);
  const sources = readSources(folder);
  const mutants = chosen.map((mutant) => ({ ...mutant, ...mutate(sources, mutant) }));
  // A test that fails by itself would pass for a kill. These run last, and so also show that no mutant lingers.
  const controls = [...new Set(chosen.flatMap(({ tests }) => tests))].map((name) => ({
    name: `${name}, unbroken`,
    tests: [name],
  }));
  await runTrials(folder, [...mutants, ...controls]);

  const killed = mutants.filter(({ outcome }) => outcome === "killed").length;
  const sound = controls.every(({ outcome }) => outcome === "survived");
  console.log(
    sound ? `\n${killed} of ${mutants.length} killed` : "\nno score: tests fail with nothing broken",
  );
  process.exitCode = sound && killed === mutants.length ? 0 : 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
