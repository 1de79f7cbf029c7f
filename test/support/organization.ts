// Plans and applies set-up files in the test's own process, which is far quicker than starting the command.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { applyPlan } from "../../src/cli/setup/apply.js";
import { readSetup } from "../../src/cli/setup/file.js";
import { TaperClient } from "../../src/client/index.js";
import { foreseeForReview } from "../../src/tools/setup/foresee.js";
import { planFor } from "../../src/tools/setup/plan.js";
import { reportOn } from "../../src/tools/setup/report.js";
import { ADMIN_PASSWORD } from "./api.js";
import { scratch } from "./scratch.js";

export function fileOf(content) {
  const file = join(scratch(), "org.yaml");
  writeFileSync(file, typeof content === "string" ? content : JSON.stringify(content, null, 1));
  return file;
}

export function managing({ url }, credentials = { user: "system/admin", password: ADMIN_PASSWORD }) {
  const client = new TaperClient({ url, ...credentials });
  const plan = async (content, prune = false) => planFor(client, await readSetup(fileOf(content)), prune);
  return {
    client,
    plan,
    async diff(content, prune) {
      const planned = await plan(content, prune);
      await foreseeForReview(client, planned);
      return reportOn(planned);
    },
    async apply(content, { prune, secretsTo } = {}) {
      const steps = [];
      for await (const step of applyPlan(client, await plan(content, prune), secretsTo)) steps.push(step);
      return steps;
    },
  };
}
