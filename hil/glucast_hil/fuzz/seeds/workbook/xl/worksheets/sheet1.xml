<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>
<row r="1"><c r="A1" t="s"><v>0</v></c><c r="C1" t="s"><v>1</v></c></row>
<row r="2"><c r="A2"><v>47496.3333333</v></c><c r="C2"><v>120</v></c></row>
<row r="4"><c r="A4" t="inlineStr"><is><t>2030-01-13 08:05</t></is></c><c r="C4"><v>124</v></c></row>
</sheetData></worksheet>
