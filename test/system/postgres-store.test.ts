import { postgresDriver } from "../../src/runtime/node/postgres.js";
import { storeSuite } from "../store/suite.js";
import { sharedPostgres } from "../support/postgres.js";

const postgres = sharedPostgres();

storeSuite("PostgreSQL", async () => {
  const url = await postgres.database();
  return () => postgresDriver(url);
});
