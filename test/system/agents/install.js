// Installs the pinned programs, and runs none of their code.

import { execFileSync } from "node:child_process";
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { FOLDER, VERSIONS } from "./programs.js";

mkdirSync(FOLDER, { recursive: true });
writeFileSync(join(FOLDER, "package.json"), JSON.stringify({ private: true, dependencies: VERSIONS }));
execFileSync("npm", ["install", "--prefix", FOLDER, "--ignore-scripts", "--no-audit", "--no-fund"], {
  stdio: "inherit",
});

// Claude Code's install script would put the program for this platform in place of a stub.
const claude = join(FOLDER, "node_modules/.bin/claude");
rmSync(claude, { force: true });
symlinkSync(`../@anthropic-ai/claude-code-linux-${process.arch}/claude`, claude);
