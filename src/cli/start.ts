// Runs the command that the arguments name, and reports its failure.

// First, so that it lists the open file descriptors before any other module opens one.
import "./run/descriptors.js";
import { TaperClientError } from "../client/index.js";
import { notice } from "../runtime/node/observing/log.js";
import { explain } from "../support/errors.js";
import { inTermsOf } from "./output/flag-names.js";
import { buildProgram } from "./program.js";

// A reader that has gone must not crash the process. `show` reports output that was lost.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

const program = await buildProgram(process.argv[2]);
let running = program;
program.hook("preAction", (_, command) => {
  running = command;
});

try {
  await program.parseAsync();
} catch (error) {
  notice(
    error instanceof TaperClientError ? `HTTP ${error.status}: ${inTermsOf(running, error)}` : explain(error),
  );
  process.exitCode = 1;
}
