// The folder for new passwords and API keys: `<name>.password` and `<name>.key`.
//
// `<file>.pending` exists while the record is being created, and holds the secret if that is known already. So a
// run that was killed leaves enough for the next one to finish the file, or to say that the secret is lost.

import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { assertWritable, replaceSecretFile } from "../../runtime/node/settings/secret-files.js";
import { invalid, withErrorPrefix } from "../../support/errors.js";
import type { RecordKey } from "../../tools/records.js";

export class SecretFolder {
  readonly #path: string;

  /** Fails now if the secrets of `owners` could not be written later. */
  constructor(path: string, owners: readonly RecordKey[]) {
    this.#path = path;
    if (owners.length === 0) return;
    withErrorPrefix(path, () => {
      mkdirSync(path, { recursive: true, mode: 0o700 });
      assertWritable(join(path, "any"));
    });
    const taken = owners.map((owner) => this.fileOf(owner)).find(existsSync);
    if (taken) throw invalid(`${taken} exists, and may be the only copy of a secret; move it away first`);
  }

  fileOf({ kind, name }: RecordKey): string {
    return join(this.#path, `${name}.${kind === "users" ? "password" : "key"}`);
  }

  #pendingFileOf(owner: RecordKey): string {
    return `${this.fileOf(owner)}.pending`;
  }

  begin(owner: RecordKey, secret: string | undefined): void {
    replaceSecretFile(this.#pendingFileOf(owner), secret === undefined ? "" : `${secret}\n`);
  }

  finish(owner: RecordKey, secret: string): void {
    this.begin(owner, secret);
    renameSync(this.#pendingFileOf(owner), this.fileOf(owner));
  }

  abandon(owner: RecordKey): void {
    rmSync(this.#pendingFileOf(owner), { force: true });
  }

  /** For a record that exists. Undefined unless an earlier run was interrupted while creating it. */
  recover(owner: RecordKey): "recovered" | "lost" | undefined {
    const pending = this.#pendingFileOf(owner);
    if (!existsSync(pending)) return undefined;
    const secret = readFileSync(pending, "utf8").trim();
    if (secret) this.finish(owner, secret);
    else this.abandon(owner);
    return secret ? "recovered" : "lost";
  }
}
