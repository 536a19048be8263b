<workbook><workbookPr date1904="0"/></workbook>
