// Keeping an organisation's set-up in a file. Imports are late, since `taper --help` loads this file too.

import type { Command } from "commander";
import type { TaperClient } from "../../client/index.js";
import { notice } from "../../runtime/node/observing/log.js";
import { explain } from "../../support/errors.js";
import type { Plan } from "../../tools/setup/plan.js";
import { type ConnectionOptions, connect, remote, withConnection } from "../connection/connection.js";
import { filled, organization, withOutput } from "../options.js";
import { print, printLines, show, showing } from "../output/output.js";
import type { StepMade } from "../setup/apply.js";

const DIFF_EXIT_CODES = { same: 0, different: 1, error: 2 };

interface SetupOptions extends ConnectionOptions {
  readonly prune?: boolean;
  readonly secretsTo?: string;
}

/** The file is read first, so that a fault in it shows without a server. */
async function makePlan(file: string, options: SetupOptions): Promise<{ client: TaperClient; plan: Plan }> {
  const setup = await (await import("../setup/file.js")).readSetup(file);
  const client = await connect(options);
  const { planFor } = await import("../../tools/setup/plan.js");
  return { client, plan: await planFor(client, setup, options.prune ?? false) };
}

async function diff(file: string, options: SetupOptions): Promise<void> {
  try {
    const { describeReport, reportOn } = await import("../../tools/setup/report.js");
    const { foreseeForReview } = await import("../../tools/setup/foresee.js");
    const { client, plan } = await makePlan(file, options);
    // The plan is shown even if it is refused, since someone with more rights may be able to apply it.
    await show(options, () => reportOn(plan), describeReport);
    const warning = await foreseeForReview(client, plan);
    if (warning) notice(`warning: ${warning}`);
    process.exitCode = DIFF_EXIT_CODES[plan.changes.length > 0 ? "different" : "same"];
  } catch (error) {
    notice(explain(error));
    process.exitCode = DIFF_EXIT_CODES.error;
  }
}

async function apply(file: string, options: SetupOptions): Promise<void> {
  const { client, plan } = await makePlan(file, options);
  const { applyPlan, describeStep } = await import("../setup/apply.js");
  const { describeKept } = await import("../../tools/setup/report.js");
  const steps: StepMade[] = [];
  try {
    for await (const step of applyPlan(client, plan, options.secretsTo)) {
      steps.push(step);
      // With nobody reading, further secrets would be lost.
      if (!options.json && !(await printLines([describeStep(step)])))
        throw new Error("the output was closed");
    }
  } finally {
    // Also after a failure, since these steps may hold secrets.
    if (options.json) await print(`${JSON.stringify({ steps, kept: plan.kept }, null, 2)}\n`);
  }
  const closing = [...describeKept(plan.kept), ...(steps.length === 0 ? ["No changes."] : [])];
  if (!options.json) await printLines(closing);
}

export function addSetupCommands(program: Command): void {
  remote(
    program,
    "diff <file>",
    "say what applying a set-up file would change; exits 1 for changes, 2 for an error",
  )
    .option("--prune", "count the deletion of what the file does not have")
    // A mistyped flag must not pass for "there are changes".
    .exitOverride(({ exitCode }) => process.exit(exitCode && DIFF_EXIT_CODES.error))
    .action(diff);

  withConnection(program.command("apply <file>"))
    .description("make an organisation's roles, users, workloads and keys as a set-up file has them")
    .option("--prune", "delete what the file does not have, except the caller and people who sign in")
    .option("--secrets-to <folder>", "write new passwords and keys there, and do not print them", filled)
    .option("--json", "print JSON")
    .action(apply);

  remote(program, "export <org>", "print an organisation's set-up file, which has no secrets").action(
    async (name: string, options: ConnectionOptions) => {
      const { exportSetup, toYaml } = await import("../../tools/setup/export.js");
      await show(options, async () => exportSetup(await connect(options), organization(name)), toYaml);
    },
  );

  withOutput(program.command("schema"))
    .description("print the JSON Schema of a set-up file, for editors")
    .action(showing(async () => (await import("../../tools/setup/schema.js")).setupJsonSchema()));
}
