// Which variables `taper run` keeps from its command, because they hold a copy of a credential.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { asAdmin } from "../support/api.js";
import { succeeds, taperCommand } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";

const taper = sharedTaper("Node");

/** Which of `variables` the command gets. */
async function inherited(variables, credentials) {
  const command = ["run", "--", process.execPath, "-p", "JSON.stringify(process.env)"];
  const env = { TAPER_URL: taper.url, ...credentials, ...variables };
  const seen = JSON.parse(await succeeds(taperCommand(command, { cwd: scratch(), env })));
  return Object.keys(variables).filter((name) => name in seen);
}

function folderWithLogins(text) {
  const folder = scratch();
  writeFileSync(join(folder, "logins.json"), text, { mode: 0o600 });
  return folder;
}

test("a copy is withheld though it is escaped or in base64, and a damaged file of logins stops nothing", async () => {
  const [token, password] = [await taper.token(asAdmin), 'correct "hörse" & staple/7'];
  const variables = {
    DOCKER_AUTH_CONFIG: JSON.stringify({ auths: { a: { auth: btoa(`ci:${token}`) } } }),
    REMOTE: `https://ada:${encodeURIComponent(password)}@git.example`,
    SETTINGS: JSON.stringify({ password }),
    ALMOST: password.replace("7", "8"),
  };
  const credentials = {
    TAPER_TOKEN: token,
    TAPER_PASSWORD: password,
    TAPER_CONFIG_DIR: folderWithLogins("{"),
  };
  expect(await inherited(variables, credentials)).toEqual(["ALMOST"]);
});

test("a copy of a saved login's token is withheld, whichever server it is for", async () => {
  const tokens = [await taper.token(asAdmin), await taper.token(asAdmin)];
  const logins = [taper.url, "https://other.example"].map((url, at) => ({
    ...{ url, token: tokens[at], subject: "system/admin" },
    ...{ expiresAtTime: "2100-01-01T00:00:00Z", manage: true },
  }));
  const variables = { HEADER: `Bearer ${tokens[0]}`, OTHER: btoa(tokens[1]), KEPT: "nothing of the kind" };
  const TAPER_CONFIG_DIR = folderWithLogins(JSON.stringify({ current: taper.url, logins }));
  expect(await inherited(variables, { TAPER_CONFIG_DIR })).toEqual(["KEPT"]);
});
