import type { Command } from "commander";
import type { Flags } from "../../runtime/node/settings/configuration.js";
import type { AccessQuery } from "../../tools/who-can/explain.js";
import type { WhoCan } from "../../tools/who-can/who-can.js";
import { type ConnectionOptions, connect, remote } from "../connection/connection.js";
import { collect, organization } from "../options.js";
import { type Output, show, table } from "../output/output.js";
import { PATH_SETTINGS, policyOf, withSettings } from "../setting-flags.js";

export interface QueryOptions extends ConnectionOptions, Flags {
  readonly sla?: string;
}

export function queryOf(method: string, path: string, options: QueryOptions): AccessQuery {
  return { request: { method: method.toUpperCase(), path, sla: options.sla }, policy: policyOf(options) };
}

export function addWhoCanCommand(program: Command): void {
  withSettings(
    remote(program, "who-can <method> <path>", "list the users, keys and workloads that may make a request"),
    PATH_SETTINGS,
  )
    .option("--sla <sla>", "the SLA that the request is made with")
    .option("--organization <org>", "look only in this organisation; repeat for more", collect)
    .action(async (method: string, path: string, options: QueryOptions & { organization?: string[] }) => {
      const { whoCan } = await import("../../tools/who-can/who-can.js");
      const query = queryOf(method, path, options);
      const organizations = options.organization?.map(organization);
      await show(options, async () => whoCan(await connect(options), query, organizations), describeWhoCan);
    });
}

export function describeWhoCan({ items, unseen }: WhoCan): Output {
  const columns = { SUBJECT: "subject", ENTRY: "entry", ROLE: "roles", BINDINGS: "bindings" };
  const nobody = unseen.length > 0 ? "Nobody whom you can see may." : "Nobody may.";
  return [
    ...(items.length > 0 ? table(items, columns) : [nobody]),
    ...unseen.map((part) => `This may be incomplete: you cannot see ${part}.`),
  ];
}
