// Commands that run on the server's own machine. The server is imported late, since `taper --help` loads this file too.

import type { Command } from "commander";
import { ADMIN, splitSubject, subjectOf } from "../../access/names.js";
import type { Flags } from "../../runtime/node/settings/configuration.js";
import { fromOptions, readSetting } from "../../settings/load.js";
import { withErrorPrefix } from "../../support/errors.js";
import { hashPassword, passwordSchema } from "../../support/password-hash.js";
import { assertLongEnough } from "../../support/password-strength.js";
import { validate } from "../../support/schema.js";
import { readNewPassword } from "../input.js";
import { qualified, withOutput } from "../options.js";
import { type Lines, type OutputOptions, record, show, showing } from "../output/output.js";
import { configurationOf, withSettings } from "../setting-flags.js";

type LocalOptions = Flags & OutputOptions;

const AFTER_RESTORE = [
  "Run 'taper key rotate --now' before you start Taper. Until then, revoked tokens work again.",
  "Delete again each user, API key and workload that was deleted since.",
  "Repeat each password change and each rotation of an API key; the old secrets work again.",
  "Repeat each change to a user, role, workload or provider key, and each revocation of a service token.",
];

function onStore(parent: Command, usage: string, description: string): Command {
  return withSettings(parent.command(usage).description(description), [
    "store",
    "secretsDir",
    "auditLog",
  ]).option("--json", "print JSON");
}

/** No server sees this password, so `minPasswordLength` is read here, from where the server would read it. */
async function newPassword(flags: Flags): Promise<string> {
  const given = (await configurationOf(flags)).snapshot(["minPasswordLength"]);
  const minPasswordLength = readSetting("minPasswordLength", [fromOptions(given)]);
  const password = await readNewPassword();
  assertLongEnough(password, minPasswordLength, "the password");
  return withErrorPrefix("the password", () => validate(passwordSchema, password));
}

function maintenance(): Promise<typeof import("../../runtime/node/store/maintenance.js")> {
  return import("../../runtime/node/store/maintenance.js");
}

async function backUp(file: string, flags: Flags): Promise<{ file: string }> {
  await (await maintenance()).backUp((await configurationOf(flags)).load(), file);
  return { file };
}

type Restored = { file: string; replaced: string | null; next: string[] };

async function restore(file: string, flags: Flags): Promise<Restored> {
  const replaced = await (await maintenance()).restore((await configurationOf(flags)).load(), file);
  return { file, replaced: replaced ?? null, next: AFTER_RESTORE };
}

function describeRestore({ file, replaced, next }: Restored): Lines {
  return [
    `restored ${file}${replaced ? `; the store that it replaced is kept as ${replaced}` : ""}`,
    "Every change since the backup is undone, so:",
    ...next.map((step) => `- ${step}`),
  ];
}

export function addServerCommands(program: Command): void {
  withSettings(program.command("serve").description("run the service")).action(async (flags: Flags) => {
    const { serve } = await import("../../runtime/node/server/lifecycle.js");
    await serve(await configurationOf(flags));
  });

  withSettings(withOutput(program.command("hash-password")), ["secretsDir", "minPasswordLength"])
    .description(
      "print the passwordHash for the users setting; the password is asked for, or read from standard input",
    )
    .action(async (options: LocalOptions) => {
      const { nodeArgon2id } = await import("../../runtime/node/crypto/argon2.js");
      const hash = async (): Promise<{ passwordHash: string }> => ({
        passwordHash: await hashPassword(nodeArgon2id, await newPassword(options)),
      });
      await show(options, hash, ({ passwordHash }) => [passwordHash]);
    });

  const admin = program.command("admin").description("recover access, on the store itself");
  const resetPassword = onStore(
    admin,
    "reset-password [org/user]",
    "set a password (default: system/admin's) and revoke that user's tokens",
  );
  withSettings(resetPassword, ["minPasswordLength"]).action(
    async (given: string | undefined, options: LocalOptions) => {
      const subject = qualified(given ?? subjectOf(ADMIN));
      const reset = async (): Promise<object> => {
        await (await maintenance()).resetUserPassword(
          (await configurationOf(options)).load(),
          splitSubject(subject),
          () => newPassword(options),
        );
        return { subject };
      };
      await show(options, reset, () => [`${subject} has a new password, and its tokens are revoked`]);
    },
  );

  const store = program.command("store").description("back up, restore or move the store");
  onStore(store, "backup <file>", "write a snapshot of a SQLite store; safe while serving").action(
    showing(backUp, ({ file }) => [`wrote ${file}; secretKey and storageKey are not in it`]),
  );
  onStore(store, "restore <file>", "replace a SQLite store with a backup; stop Taper first").action(
    showing(restore, describeRestore),
  );
  store
    .command("copy <from> <to>")
    .option("--json", "print JSON")
    .description("copy a SQLite store into an empty PostgreSQL database; stop Taper first")
    .action(showing(async (from: string, to: string) => (await maintenance()).copyStore(from, to), record));
}
