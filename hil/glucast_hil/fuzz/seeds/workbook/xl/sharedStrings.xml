<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><si><t>Time</t></si><si><r><t>Glu</t></r><r><t>cose</t></r></si></sst>
