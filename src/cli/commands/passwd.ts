import type { Command } from "commander";
import { parseUserName } from "../../access/names.js";
import { invalid } from "../../support/errors.js";
import { withoutFinalNewline } from "../../support/text.js";
import { askNoContent } from "../../tools/calls.js";
import {
  type ConnectionOptions,
  connect,
  credentialVariable,
  remote,
  savedLoginOf,
} from "../connection/connection.js";
import { readNewPassword } from "../input.js";
import { show } from "../output/output.js";

/** A saved login gives only the name: no token can change a password. */
function ownName(options: ConnectionOptions): string {
  const inEnvironment = credentialVariable() === "TAPER_USER" ? process.env.TAPER_USER : undefined;
  const name = withoutFinalNewline(options.user ?? inEnvironment ?? savedLoginOf(options)?.subject ?? "");
  if (!parseUserName(name)) throw invalid("say whose password it is, with -u <org>/<user>");
  return name;
}

export function addPasswdCommand(program: Command): void {
  remote(program, "passwd", "change your own password, which revokes your tokens").action(
    async (options: ConnectionOptions) => {
      const user = ownName(options);
      const change = async (): Promise<object> => {
        const client = await connect({ ...options, user });
        const newPassword = await readNewPassword(user);
        await askNoContent(client, "POST", "/password", { newPassword });
        return { subject: user };
      };
      await show(options, change, () => [`${user} has a new password, and its tokens are revoked`]);
    },
  );
}
