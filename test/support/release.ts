// The releases, built from git history, and the working tree, both seen only as their users see them.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { apiOf } from "./api.js";
import { launch, listening, succeeds } from "./processes.js";
import { ROOT, scratch } from "./scratch.js";

/** The released commits, which wrote stores of formats 1, 2 and 3. */
export const [FIRST_RELEASE, SECOND_RELEASE, LAST_RELEASE] = ["de9546c", "da9b198", "88bae91"];

function packageAt(root) {
  const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const command = (args, options) =>
    launch(process.execPath, [join(root, manifest.bin.taper), ...args], { cwd: scratch(), ...options });
  return {
    root,
    manifest,
    command,
    async serve(cwd, ...flags) {
      const running = await listening(command(["serve", "--port", "0", ...flags], { cwd }));
      return { ...running, ...(await apiOf(running.url)) };
    },
    /** Runs a module that imports the package by its name. */
    program: (code, { flags = [], env } = {}) =>
      launch(process.execPath, [...flags, "--input-type=module", "--eval", code], { cwd: root, env }),
  };
}

export const current = packageAt(ROOT);

/** With its own lockfile and compiler, so that nothing of the working tree gets into it. */
export async function buildRelease(commit) {
  const [root, archive] = [scratch(), join(scratch(), "release.tar")];
  const { code, stderr } = await launch("git", ["archive", "-o", archive, commit], { cwd: ROOT }).ended;
  expect(
    code,
    `this test needs commit ${commit}; in a shallow clone, run 'git fetch --unshallow'\n${stderr}`,
  ).toBe(0);
  const run = (command, ...args) => succeeds(launch(command, args, { cwd: root }));
  await run("tar", "-xf", archive);
  await run("npm", "ci", "--include=dev", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund");
  await run("npm", "exec", "--no", "tsc");
  return packageAt(root);
}
