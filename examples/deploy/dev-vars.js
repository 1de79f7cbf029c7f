// Gives `wrangler dev` its secrets, once, in the file .dev.vars.

import { randomBytes } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";

if (!existsSync(".dev.vars")) {
  const names = ["TAPER_SECRET_KEY", "TAPER_STORAGE_KEY", "TAPER_ADMIN_PASSWORD"];
  writeFileSync(".dev.vars", names.map((name) => `${name}=${randomBytes(32).toString("hex")}\n`).join(""), {
    mode: 0o600,
  });
}
console.log(`Once it is ready, get a token with:
  curl -u "system/admin:$(sed -n s/TAPER_ADMIN_PASSWORD=//p .dev.vars)" -X POST http://127.0.0.1:8787/login`);
