const layer = (name, above) => ({
  name: `${name}-imports-downwards`,
  severity: "error",
  from: { path: `^${name}/` },
  to: { path: `^(${above.join("|")})/` },
});

/** Every file of the benchmark lies under a folder of one of these names. */
const benchmark = "/(benchmark|theory)/";

/** The only files of the ledger's side that may import the benchmark's. */
const joins = [
  "services/cli/program.ts", // the table of commands
  "services/api/routes/index.ts", // the table of routes
  "services/console/main.tsx", // the console's entry
  "schemas/record.ts", // the stored record, by type alone
  "services/library/index.ts", // the package's entry, by type alone
];

module.exports = {
  forbidden: [
    { name: "no-cycle", severity: "error", from: {}, to: { circular: true } },
    {
      name: "no-folder-cycle",
      severity: "error",
      scope: "folder",
      from: { pathNot: "^node_modules" },
      to: { circular: true },
    },
    {
      name: "ledger-leaves-the-benchmark-unread",
      severity: "error",
      from: { pathNot: [benchmark, ...joins.map((file) => `^${file}$`)] },
      to: { path: benchmark, pathNot: "^node_modules" },
    },
    {
      name: "mapping-knows-no-mcp",
      severity: "error",
      from: { path: "^services/gate/mapping/" },
      to: { path: "^services/(gate/(?!mapping/)|mcp/)|@modelcontextprotocol/", reachable: true },
    },
    {
      name: "the-store-is-private",
      severity: "error",
      from: { pathNot: "^projections/ledger/store/" },
      to: { path: "^projections/ledger/store/", pathNot: "/index\\.ts$" },
    },
    {
      name: "routes-reach-the-store-through-the-backend",
      severity: "error",
      from: { path: "^services/(api|identity)/", pathNot: "^services/api/serve\\.ts$" },
      to: {
        path: "^(projections/ledger/(store/|rules/|state\\.ts)|processors/ledger/(projection/|authority/authority\\.ts))",
      },
    },
    layer("schemas", ["projections", "processors", "services", "test"]),
    layer("projections", ["processors", "services", "test"]),
    layer("processors", ["services", "test"]),
    layer("services", ["test"]),
    {
      name: "projections-run-in-a-browser",
      severity: "error",
      from: { path: "^projections/" },
      to: { path: "^(node:|(fs|os|net|http|crypto|stream|buffer|path)$)", reachable: true },
    },
  ],
  options: { doNotFollow: { path: "node_modules" }, tsPreCompilationDeps: true },
};
